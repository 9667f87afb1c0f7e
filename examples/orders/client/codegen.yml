schema: ../schema.graphql
documents: main.ts
importExtension: .ts
generates:
  gql/:
    preset: client
    config: { namingConvention: keep, useTypeImports: true }
