"""The `auto` back end: cone programs price configurations, and a search chooses among them."""
