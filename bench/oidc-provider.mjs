// npm's oidc-provider in one process, set up to sign a JWT for each client-credentials request.
import { generateKeyPairSync } from 'node:crypto';
import Provider from 'oidc-provider';

const { ISSUER, ALGORITHM: alg, SECRET } = process.env;
const { privateKey } =
  alg === 'ES256' ? generateKeyPairSync('ec', { namedCurve: 'P-256' }) : generateKeyPairSync('rsa', { modulusLength: 2048 });

const provider = new Provider(ISSUER, {
  jwks: { keys: [{ ...privateKey.export({ format: 'jwk' }), alg }] },
  routes: { token: '/oauth/token' },
  ttl: { ClientCredentials: 600 },
  clients: [
    {
      client_id: 'jwt',
      client_secret: SECRET,
      grant_types: ['client_credentials'],
      response_types: [],
      id_token_signed_response_alg: alg,
    },
  ],
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    resourceIndicators: {
      defaultResource: () => ISSUER,
      getResourceServerInfo: () => ({ scope: 'orders:read', accessTokenFormat: 'jwt', jwt: { sign: { alg } } }),
    },
  },
});

const { port, hostname } = new URL(ISSUER);
provider.listen(port, hostname, () => console.log('listening'));
