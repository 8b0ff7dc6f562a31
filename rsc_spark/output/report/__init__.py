"""Renders a result as HTML. `html_page` fills in `report.html`, and embeds `report.css` and `report.js` in it."""
