"""One self-contained web page that shows how good a take is."""
