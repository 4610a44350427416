"""Redraws the results of "Inaccuracy matters" (Faqir and Kerrigan, arXiv 2105.13799) from runs of etmpc."""
