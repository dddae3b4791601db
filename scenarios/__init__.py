"""What is studied: the case model, its file readers and the bundled cases."""
