# Copy to secret.yaml, which git ignores, fill it in and `kubectl apply -f` it.
apiVersion: v1
kind: Secret
metadata:
  name: howdah
  labels:
    app.kubernetes.io/name: howdah
stringData:
  # For a private authority, mount its certificate and give that path as sslrootcert.
  DATABASE_URL: postgres://USER:PASSWORD@HOST:5432/DATABASE?sslmode=verify-full&sslrootcert=system
  # `openssl rand -hex 32` for each. With no RUNTIME_SECRET, the pod listens on loopback only and
  # never becomes ready.
  RUNTIME_SECRET: ""
  # Encrypts the functions' secrets, so that RUNTIME_SECRET can change without them.
  SECRETS_KEY: ""
