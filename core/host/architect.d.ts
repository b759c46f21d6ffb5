declare module "architect" {
  type Services = Record<string, unknown>;

  export interface Entry {
    packagePath: string;
    consumes: readonly string[];
    provides: readonly string[];
    setup(entry: Entry, imports: Services, register: (error: unknown, services?: Services) => void): void;
  }

  const architect: {
    createApp(config: Entry[], callback: (error?: Error & { resolved?: string[] }, app?: object) => void): unknown;
  };
  export default architect;
}
