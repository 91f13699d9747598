"""From a user's file to a frame: open it, find the table, read its cells, find its time, give it one row per step."""
