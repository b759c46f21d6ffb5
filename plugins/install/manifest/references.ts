import { createChecksummedReference, VALUE_PREFIX } from "../../../core/util/env-references.ts";
import { maskSecrets } from "../../../core/util/redact.ts";

/** Tracks which expanded strings contain environment values, so that no receipt or journal stores those values. */
export class EnvReferences {
  /** The environment values of this session, keyed by prefixed variable name. The values are never written to disk. */
  readonly values: Record<string, string> = {};
  /** The storable form of each expanded field, by field name and value. */
  readonly #storableFields = new Map<string, string>();

  get isEmpty(): boolean {
    return Object.keys(this.values).length === 0;
  }

  /** Records `value` for the environment variable `variable`, and returns the reference to store instead. */
  addVariable(variable: string, value: string, isSecret: boolean): string {
    if (value === "") return value;
    this.values[VALUE_PREFIX + variable] ??= value;
    return createChecksummedReference(variable, value, isSecret);
  }

  /** Indexes the fields in which an `expanded` item differs from its `storable` form. */
  addFields(expanded: unknown, storable: unknown, field = ""): void {
    if (expanded === storable) return;
    if (typeof storable === "string") this.#storableFields.set(`${field}\0${String(expanded)}`, storable);
    else if (typeof storable === "object" && storable && expanded) {
      for (const [key, value] of Object.entries(storable))
        this.addFields((expanded as Record<string, unknown>)[key], value, key);
    }
  }

  /**
   * Returns the storable form of `value` for the `env` entry `name`. If `storable` still contains a secret, returns a
   * reference to the environment variable `name`.
   */
  toStorable(name: string, value: string, storable = this.#storableFields.get(`${name}\0${value}`) ?? value): string {
    return maskSecrets(storable) === storable ? storable : this.addVariable(name, value, true);
  }
}
