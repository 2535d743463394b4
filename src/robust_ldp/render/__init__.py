"""Documents as plain data, and their renderers: text, HTML, CSV or a frame, and figures."""
