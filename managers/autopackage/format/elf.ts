import fs from "node:fs";
import { readRange } from "fitout/sdk";

export interface ElfFile {
  bits: 32 | 64;
  architecture: string | undefined;
  getSoname(): string | undefined;
  exportsSymbol(symbol: string): boolean;
  /** Returns the glibc symbol versions that the file references, such as `2.34`. */
  listGlibcVersions(): string[];
}

const MACHINES: Record<number, string> = {
  3: "x86",
  20: "ppc",
  21: "ppc64",
  22: "s390x",
  40: "arm",
  62: "x86_64",
  183: "aarch64",
  243: "riscv64",
};
const SECTION_DYNAMIC = 6;
const SECTION_DYNAMIC_SYMBOLS = 11;
const TAG_SONAME = 14;

function splitRecords(bytes: Buffer, size: number): Buffer[] {
  return Array.from({ length: Math.floor(bytes.length / size) }, (_, index) =>
    bytes.subarray(index * size, (index + 1) * size),
  );
}

/**
 * Parses `file` and returns an `ElfFile`, or `undefined` if `file` is not a readable ELF file. Corrupt section tables
 * are treated as empty.
 */
export function readElfFile(file: string): ElfFile | undefined {
  let header: Buffer;
  try {
    if (!fs.statSync(file).isFile()) return undefined;
    header = Buffer.concat([readRange(file, 0, 64)], 64);
  } catch {
    return undefined;
  }
  if (header.toString("latin1", 0, 4) !== "\x7fELF") return undefined;
  const is64Bit = header[4] === 2;
  const isLittleEndian = header[5] !== 2;
  const readInteger = (bytes: Buffer, offset: number, size: number) =>
    isLittleEndian ? bytes.readUIntLE(offset, size) : bytes.readUIntBE(offset, size);
  // `Buffer` reads integers of up to 6 bytes, which is sufficient for any file offset.
  const readAddress = (bytes: Buffer, offset32: number, offset64: number) =>
    is64Bit ? readInteger(bytes, isLittleEndian ? offset64 : offset64 + 2, 6) : readInteger(bytes, offset32, 4);

  /** Returns the `entrySize`-byte entries and the linked string table of the first section with the given `type`. */
  function readSectionTable(type: number, entrySize: number) {
    const size = is64Bit ? 64 : 40;
    const sections = splitRecords(
      readRange(file, readAddress(header, 32, 40), readInteger(header, is64Bit ? 60 : 48, 2) * size),
      size,
    );
    const readSectionContent = (section?: Buffer) =>
      section ? readRange(file, readAddress(section, 16, 24), readAddress(section, 20, 32)) : Buffer.alloc(0);
    const section = sections.find((candidate) => readInteger(candidate, 4, 4) === type);
    const strings = readSectionContent(section && sections[readInteger(section, is64Bit ? 40 : 24, 4)]);
    const readString = (offset: number) => strings.toString("utf8", offset, strings.indexOf(0, offset));
    return { entries: splitRecords(readSectionContent(section), entrySize), strings, readString };
  }

  return {
    bits: is64Bit ? 64 : 32,
    architecture: MACHINES[readInteger(header, 18, 2)],
    getSoname() {
      const { entries, readString } = readSectionTable(SECTION_DYNAMIC, is64Bit ? 16 : 8);
      const entry = entries.find((candidate) => readAddress(candidate, 0, 0) === TAG_SONAME);
      return entry && readString(readAddress(entry, 4, 8));
    },
    exportsSymbol(symbol) {
      const { entries, readString } = readSectionTable(SECTION_DYNAMIC_SYMBOLS, is64Bit ? 24 : 16);
      return entries.some(
        (entry) => readInteger(entry, is64Bit ? 6 : 14, 2) !== 0 && readString(readInteger(entry, 0, 4)) === symbol,
      );
    },
    listGlibcVersions() {
      const { strings } = readSectionTable(SECTION_DYNAMIC, is64Bit ? 16 : 8);
      return strings.toString("latin1").match(/(?<=\0GLIBC_)[\d.]+(?=\0)/g) ?? [];
    },
  };
}
