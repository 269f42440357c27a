from jaxturing.cli import main

raise SystemExit(main())
