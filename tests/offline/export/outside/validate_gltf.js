const fs = require("fs");
const [found, file] = process.argv.slice(2);
require("gltf-validator")
  .validateBytes(new Uint8Array(fs.readFileSync(file)))
  .then((report) => fs.writeFileSync(found, JSON.stringify(report)));
