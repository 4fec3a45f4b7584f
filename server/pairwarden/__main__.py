from pairwarden.cli import main

main()
