/** Any text with the secrets taken out of its iSCSI addresses. A user or a secret may itself hold an `@`. */
export const withoutSecrets = (text: string): string => text.replace(/(iscsi:\/*[^%:\s]*)[%:].*@/gi, "$1@");
