name: Push
on:
  push:
    branches: [main]
concurrency: production
jobs:
  push:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - run: npm install --global --install-links "$HOWDAH_PACKAGE"
        env:
          HOWDAH_PACKAGE: ${{ secrets.HOWDAH_PACKAGE }}
      - run: howdah push
        env:
          DATABASE_URL: ${{ secrets.DATABASE_URL }}
          HOWDAH_URL: ${{ secrets.HOWDAH_URL }}
          RUNTIME_SECRET: ${{ secrets.RUNTIME_SECRET }}
          SMTP_URL: ${{ secrets.SMTP_URL }}
          PAYMENT_KEY: ${{ secrets.PAYMENT_KEY }}
