import type { Comment } from "../catalog/comment.ts";
import { messageOf } from "../../foundation/error.ts";
import { EXTENDED_SCALARS, scalarFromChecks } from "../types/extended_scalars.ts";
import type { Family } from "../types/family.ts";
import type { Scalar } from "../types/scalar.ts";
import { graphqlName, type Warn } from "./names.ts";

/** What a column or a domain says about the scalar of its values. */
export interface Declaration {
  /** What a scalar made for it is called, unless `@scalar` says otherwise. */
  readonly name: string;
  readonly comment: Comment;
  readonly checks: readonly string[];
  readonly domain: boolean;
}

export interface Choice {
  readonly scalar: Scalar;
  /** Equal for declarations that mean the same scalar. */
  readonly key: string;
}

const DOMAIN_DOCUMENTATION = "https://www.postgresql.org/docs/current/domains.html";

/** Applies `@scalar`, `@pattern` and strict mode. */
export class ScalarChooser {
  readonly #made = new Map<string, Choice>();

  constructor(private readonly strict: boolean, private readonly warn: Warn) {}

  /** `undefined` leaves the family's own scalar. Each declaration refines those after it. */
  choose(family: Family, declarations: readonly Declaration[]): Choice | undefined {
    const strict = this.strict && family.strict ? EXTENDED_SCALARS.get(family.strict) : undefined;
    return declarations.reduceRight(
      (below, declaration) => this.#refine(family, below, declaration),
      strict && extended(strict),
    );
  }

  #refine(family: Family, below: Choice | undefined, declaration: Declaration): Choice | undefined {
    const { scalar: tag, pattern } = declaration.comment;
    let base = below;
    const signed = this.strict && !below?.key.includes(" ") &&
      scalarFromChecks(family.scalar, declaration.checks);
    if (signed) base = extended(signed);

    const known = EXTENDED_SCALARS.get(tag ?? "");
    if (known && known.kind !== family.scalar.kind) {
      this.warn(`@scalar ${tag} does not fit the type of ${declaration.name}, and is ignored.`);
      return base;
    }
    if (known) base = extended(known);
    if (tag === family.scalar.name) base = undefined;
    const ownName = known || tag === family.scalar.name ? undefined : tag;
    const implied = this.strict && declaration.domain && tag === undefined;
    if (ownName === undefined && pattern === undefined && !implied) return base;

    const name = graphqlName(ownName ?? declaration.name);
    const key = `${name} of ${base?.key ?? family.scalar.name} ${pattern ?? ""}`;
    if (!this.#made.has(key)) {
      const scalar = this.#derive(name, base?.scalar ?? family.scalar, declaration);
      this.#made.set(key, { scalar, key });
    }
    return this.#made.get(key);
  }

  #derive(name: string, base: Scalar, { comment, domain, name: owner }: Declaration): Scalar {
    let pattern: RegExp | undefined;
    try {
      if (comment.pattern !== undefined) {
        pattern = new RegExp(`^(?:${new RegExp(comment.pattern).source})$`);
      }
    } catch (error) {
      this.warn(`@pattern on ${owner} is ignored: ${messageOf(error)}.`);
    }
    const rule = pattern ? ` that matches ${comment.pattern}` : "";
    return {
      kind: base.kind,
      name,
      description: (domain ? comment.description : undefined) ?? `A value of ${base.name}${rule}.`,
      specifiedBy: base.specifiedBy ?? (domain ? DOMAIN_DOCUMENTATION : undefined),
      accepts: [base.name, ...base.accepts ?? []],
      bounded: base.bounded || pattern !== undefined,
      coerce(raw): string | boolean | undefined {
        const value = base.coerce(raw);
        return value === undefined || pattern?.test(String(value)) === false ? undefined : value;
      },
    };
  }
}

function extended(scalar: Scalar): Choice {
  return { scalar, key: scalar.name };
}
