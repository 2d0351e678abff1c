"""Tables of taxa, from the tools of microbiome research."""
