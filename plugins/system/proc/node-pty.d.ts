// node-pty's `native` export is undeclared and unstable, so package.json pins an exact node-pty version.
declare module "node-pty" {
  export const native: {
    open(columns: number, rows: number): { master: number; slave: number; pty: string };
    resize(fd: number, columns: number, rows: number, pixelWidth: number, pixelHeight: number): void;
  };
}
