"""How Faust logs in to Kafka."""

from faust import auth

from processors.kafka.aiokafka_setup import TokenProvider
from processors.kafka.clients import tls_context
from processors.settings import Settings


def faust_credentials(settings: Settings) -> auth.Credentials | None:
    context = tls_context(settings)
    if settings.uses_oauth:
        return auth.OAuthCredentials(oauth_cb=TokenProvider(settings), ssl_context=context)
    if settings.uses_sasl and settings.sasl_password:
        return auth.SASLCredentials(
            username=settings.sasl_username,
            password=settings.sasl_password.get_secret_value(),
            ssl_context=context,
            mechanism=settings.sasl_mechanism,
        )
    return auth.SSLCredentials(context) if context else None
