"""From numbers to figures, tables, notebooks and the report.

plot_*, style  the figures
table          the paper's Table 1
checks         the comparison that every notebook makes
notebook       executes a notebook
typeset        builds the report
summary        the lines with which a run ends
"""
