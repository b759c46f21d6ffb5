import type { PluginSetup, Register, Services } from "./types.ts";

type ServiceName = keyof Services;

export interface PluginDefinition<
  Consumed extends ServiceName,
  Provided extends ServiceName,
  Optional extends ServiceName = never,
> {
  consumes: readonly Consumed[];
  /** Services that are consumed when some plugin provides them, and are `undefined` otherwise. */
  optional?: readonly Optional[];
  provides: readonly Provided[];
  setup(
    imports: Pick<Services, Consumed> & Partial<Pick<Services, Optional>>,
    options: Record<string, unknown>,
  ): Pick<Services, Provided> | Promise<Pick<Services, Provided>>;
}

/** Converts `definition`, whose `setup` returns its services, to architect's callback-style setup function. */
export function definePlugin<
  Consumed extends ServiceName,
  Provided extends ServiceName,
  Optional extends ServiceName = never,
>(definition: PluginDefinition<Consumed, Provided, Optional>): PluginSetup {
  function setUpPlugin(options: Record<string, unknown>, imports: Record<string, unknown>, register: Register) {
    const services = definition.setup(imports as unknown as Services, options);
    if (services instanceof Promise) services.then((resolvedServices) => register(null, resolvedServices), register);
    else register(null, services);
  }
  const { consumes, optional, provides } = definition;
  return Object.assign(setUpPlugin, { consumes, optional, provides });
}
