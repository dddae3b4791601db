"""The order and routes of the crews, which are chosen above the stages."""
