from bareme.cli.main import main

raise SystemExit(main())
