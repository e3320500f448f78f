"""The style of figures, and the HTML page that holds them.

Start with `style`, whose `panels` lays out every figure, and `page`, which writes every report.
"""
