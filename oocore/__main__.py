from oocore.cli import main

main()
