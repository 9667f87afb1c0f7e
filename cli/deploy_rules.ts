import type { DeployRules } from "../project/deploys/mod.ts";
import { deploySchema, readDeployRequest } from "../runtime/mod.ts";

export const DEPLOY_RULES: DeployRules = { schema: deploySchema, read: readDeployRequest };
