import { conductChecks } from "./conduct.js";
import { dataChecks } from "./data.js";
import { descriptionChecks } from "./descriptions.js";
import type { DriverCheck } from "./client.js";
import { settingChecks } from "./settings.js";
export const DRIVER_CHECKS: readonly DriverCheck[] = [
  ...conductChecks,
  ...dataChecks,
  ...descriptionChecks,
  ...settingChecks,
];
