// Without this file, vitest would take the configuration of a project around this folder.
export default { test: { testTimeout: 600_000 } };
