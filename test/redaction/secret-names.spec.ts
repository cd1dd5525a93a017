import { expect, it } from '@jest/globals';
import { watched } from '../support/logging.js';

const names = (text: string) => text.trim().split(/\s+/);
const camelCase = (name: string) => name.toLowerCase().replace(/_(.)/g, (_, letter) => letter.toUpperCase());

/** Which of the names have their value masked, as a key and as a label in text. */
async function masked(all: string[]) {
  const { given } = await watched();
  const hides = (value) => !given(value).everything.includes('plum-tart');
  return {
    asKey: all.filter((name) => hides({ [name]: 'plum-tart' })),
    inText: all.filter((name) => hides(`A=1\n${name}=plum-tart\nB=2`)),
  };
}

// Most are from the `.env.example` files of Supabase, Cal.com, Chatwoot, Dify and LibreChat.
const VARIABLES = names(`
  POSTGRES_PASSWORD JWT_SECRET ANON_KEY SERVICE_ROLE_KEY SUPABASE_SERVICE_ROLE_KEY SECRET_KEY_BASE VAULT_ENC_KEY
  PG_META_CRYPTO_KEY SMTP_PASS LOGFLARE_PRIVATE_ACCESS_TOKEN CALCOM_LICENSE_KEY NEXTAUTH_SECRET CRON_API_KEY
  CALENDSO_ENCRYPTION_KEY TWILIO_TOKEN STRIPE_WEBHOOK_SECRET FB_VERIFY_TOKEN AWS_SECRET_ACCESS_KEY SENTRY_DSN
  AZURE_BLOB_ACCOUNT_KEY GOOGLE_STORAGE_SERVICE_ACCOUNT_JSON CHROMA_AUTH_CREDENTIALS OPENROUTER_KEY
  LANGFUSE_FANOUT_CENTRAL_AUTH_HEADER AZURE_STORAGE_KEY AZURE_STORAGE_SAS COSMOS_PRIMARY_KEY PAGERDUTY_ROUTING_KEY
  INNGEST_EVENT_KEY FIREBASE_SERVICE_ACCOUNT STRIPE_KEY_LIVE SIGNER_KEY_BASE64 GITHUB_PAT DB_CONN_STR WALLET_SEED`);

it('masks the secrets of well-known services, as variables and as fields of a configuration', async () => {
  const all = [
    ...VARIABLES,
    ...VARIABLES.map(camelCase),
    ...names(
      'S3_KEY REDIS_KEY POSTHOG_PROJECT_KEY PGPASS bindpw oneTimeCode one_time_code magicLink twoStepCode',
    ),
  ];
  expect(await masked(all)).toEqual({ asKey: all, inText: all });
});

it('shows their other settings, and keys that are no credentials', async () => {
  const all = names(`
    POSTGRES_HOST JWT_EXPIRY SMTP_USER SUPABASE_PUBLIC_URL NEXTAUTH_URL NEXTAUTH_COOKIE_DOMAIN S3_BUCKET_NAME
    AZURE_BLOB_ACCOUNT_NAME ALIYUN_OSS_AUTH_VERSION CHROMA_AUTH_PROVIDER MIN_PASSWORD_LENGTH LANGFUSE_PUBLIC_KEY
    LANGFUSE_FANOUT_REDIS_KEY_PREFIX RUM_AUTH_MODE STRIPE_PUBLISHABLE_KEY CACHE_KEY PARTITION_KEY
    storageKey s3Key roleKey primaryKey routingKey serviceCacheKey serviceAccountEmail timeCode randomSeed`);
  expect(await masked(all)).toEqual({ asKey: [], inText: [] });
});
