import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import globals from "globals";
import tseslint from "typescript-eslint";

/** What each layer may import besides itself. docs/architecture.md gives the reasons. */
const LAYERS = {
  base: [],
  files: [],
  scsi: [],
  transport: ["scsi"],
  decode: ["transport", "scsi"],
  simulator: ["transport", "scsi"],
  jobs: ["devices", "transport", "scsi"],
  clone: ["simulator", "devices", "transport", "scsi"],
  devices: ["transport", "scsi"],
  netware: ["devices", "transport", "scsi"],
  validation: ["netware", "devices", "transport", "scsi"],
};

/** Outside src/devices, a change is seen through `unit.mark()`, and only the device classes record one. */
const OWNER = "/^(op|unit|runner)$/";
const PRIVATE_STATE = [
  `MemberExpression[property.name="state"]:matches([object.name=${OWNER}], [object.property.name=${OWNER}])`,
  `VariableDeclarator:matches([init.name=${OWNER}], [init.property.name=${OWNER}]) > ObjectPattern > [key.name="state"]`,
  "ImportDeclaration[source.value=/devices.(core.unit-state|tape.state)/]",
].map((selector) => ({ selector, message: "Only src/devices may use a unit's state." }));

const layerRules = Object.entries(LAYERS).map(([layer, own]) => {
  const below = [...own, ...(own.length > 0 ? ["files"] : []), ...(layer === "base" ? [] : ["base"])];
  const above = [...Object.keys(LAYERS), "doctor", "testing", "ltfs", "cli"].filter(
    (other) => other !== layer && !below.includes(other),
  );
  const patterns = [
    {
      // An error carries the decoded sense, whose type imports nothing.
      regex: `^(\\.\\./)+(${above.join("|")})/${layer === "base" ? "(?!spc/sense-fields)" : ""}`,
      message: `src/${layer} may import only from: ${below.join(", ") || "itself"}.`,
    },
    { regex: "^(\\.\\./)+(open|index)\\.js$|^scsi-bridge", message: "No layer imports the public surface." },
    ...(layer === "scsi" ? [{ regex: "^node:", message: "src/scsi does no I/O." }] : []),
  ];
  // The first rule does not see import().
  const dynamic = patterns.map(({ regex, message }) => ({
    selector: `ImportExpression[source.value=/${regex.replaceAll("/", "\\x2f")}/]`,
    message,
  }));
  const syntax = [...dynamic, ...(["devices", "simulator"].includes(layer) ? [] : PRIVATE_STATE)];
  const rules = { "no-restricted-imports": ["error", { patterns }], "no-restricted-syntax": ["error", ...syntax] };
  return { files: [`src/${layer}/**`], rules };
});

const PUBLIC_ONLY = "src/ltfs uses only what the package exports, through ../index.js.";
const ltfsRules = {
  files: ["src/ltfs/**"],
  rules: {
    "no-restricted-imports": ["error", { patterns: [{ regex: "^\\.\\./(?!index\\.js$)", message: PUBLIC_ONLY }] }],
    // These are the members of a device that the published types leave out.
    "no-restricted-syntax": [
      "error",
      ...[
        "ImportExpression",
        "MemberExpression[property.name=/^(unit|drive|mechanism|with)$/]",
        "ObjectPattern > [key.name=/^(unit|drive|mechanism)$/]",
      ].map((selector) => ({ selector, message: PUBLIC_ONLY })),
    ],
  },
};

export default defineConfig(
  { ignores: ["dist", "build"] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ["src/**"],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "no-sequences": ["error", { allowInParentheses: false }],
      "no-restricted-syntax": ["error", ...PRIVATE_STATE],
      "@typescript-eslint/no-unused-vars": ["error", { argsIgnorePattern: "^_" }],
    },
  },
  layerRules,
  ltfsRules,
);
