// Streams one XML document, with the limits that text from a tape needs.
import sax from "sax";

/** The bytes are not the document that they should be. */
export class FormatError extends Error {}

/** Each directory takes two levels, so this allows 1,000 of them. */
const MAX_DEPTH = 2010;
const MAX_TEXT_LENGTH = 2 ** 20;

export type Attributes = Record<string, string | undefined>;

export interface XmlHandler {
  open(name: string, attributes: Attributes): void;
  /** `text` is what stood after the last tag. */
  close(name: string, text: string): void;
}

/** It knows no entities but XML's own five, and refuses a document type, which could declare more. */
export class XmlReader {
  /** The root element has been closed. Whatever follows it is ignored. */
  isComplete = false;
  readonly #parser = sax.parser(true, { strictEntities: true } as sax.SAXOptions);
  // A record may end inside a character.
  readonly #decoder = new TextDecoder("utf-8", { fatal: true });
  #depth = 0;
  #text = "";

  constructor(handler: XmlHandler) {
    const parser = this.#parser;
    parser.onerror = ({ message }) => this.#refuse(`its XML is damaged: ${message.split("\n")[0]}`);
    // It is refused at the root element, whose name says what the document would have been.
    let hasDoctype = false;
    parser.ondoctype = () => (hasDoctype = true);
    parser.ontext = parser.oncdata = (text) => {
      if ((this.#text += text).length > MAX_TEXT_LENGTH) this.#refuse("one of its values is longer than 1 MiB");
    };
    parser.onopentag = ({ name, attributes }) => {
      if (++this.#depth > MAX_DEPTH) this.#refuse("its directories are nested more than 1,000 deep");
      this.#text = "";
      if (!this.isComplete) handler.open(name, attributes as Attributes);
      if (hasDoctype) this.#refuse("it declares a document type");
    };
    parser.onclosetag = (name) => {
      if (!this.isComplete) handler.close(name, this.#text);
      this.#text = "";
      this.isComplete ||= --this.#depth === 0;
    };
  }

  #refuse(why: string): void {
    if (!this.isComplete) throw new FormatError(why);
  }

  write(bytes: Uint8Array): void {
    let text: string;
    try {
      text = this.#decoder.decode(bytes, { stream: true });
    } catch {
      throw new FormatError("it is not UTF-8");
    }
    // The parser refuses any more text once it has seen an error, even one after the end.
    if (!this.isComplete) this.#parser.write(text);
  }
}

/** NaN unless it is a whole number that is exact in JavaScript. */
export const wholeNumber = (text: string | undefined): number =>
  /^\s*\+?\d+\s*$/.test(text ?? "") && Number.isSafeInteger(Number(text)) ? Number(text) : NaN;

/** Why a document of this version cannot be read, if it cannot. */
export const versionRefusal = (version = ""): string | undefined =>
  /^[12]\.\d+(\.\d+)?$/.test(version)
    ? undefined
    : `its format has version "${version.slice(0, 20)}", and only 1.0 to 2.x are known`;
