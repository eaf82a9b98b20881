from degbayes.cli import main

main()
