12 2 1
# control treated
0 0 0 0 0 0 1 1 1 1 1 1
