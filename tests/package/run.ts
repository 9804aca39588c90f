// The tests of the package. They start both runtimes themselves, so they run once: `npm run test:package`.

import "./tarball.ts";
import "./docs.ts";
import "./executables.ts";
import "./workers.ts";
import "./c_api.ts";
import "./git.ts";
