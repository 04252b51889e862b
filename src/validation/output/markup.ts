import escapeHtml from "escape-html";
import { printable } from "../../base/text.js";

/** Text that is already markup. Only the tag below makes one, so nothing reaches a page unescaped. */
export class Markup {
  constructor(readonly source: string) {}
}

type Content = Markup | string | number | undefined | false | readonly Content[];

function render(content: Content): string {
  if (content instanceof Markup) return content.source;
  if (typeof content === "object") return content.map(render).join("\n");
  return content === undefined || content === false ? "" : escapeHtml(printable(String(content)));
}

/** For HTML, SVG and XML alike. */
export const markup = (parts: TemplateStringsArray, ...contents: Content[]): Markup =>
  new Markup(parts.reduce((source, part, index) => source + render(contents[index - 1]) + part));
