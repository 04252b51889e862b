export { backup } from "./backup/backup.js";
export { restore, verifyBackup } from "./restore/restore.js";
