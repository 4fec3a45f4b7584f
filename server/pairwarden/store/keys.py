"""An agent's keys: one for each purpose, made on first use, and never deleted.

A key that the settings name is not copied here, but its address is. So when its setting goes missing
the answer is an error, and never a new, empty wallet in its place.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, TypeAlias, TypeVar

import anyio
from sqlalchemy import bindparam, insert, select

from pairwarden import redaction
from pairwarden.errors import PairwardenError
from pairwarden.settings.keys import Keys as KeySettings
from pairwarden.settings.nodes import SOLANA, require_solana_extra
from pairwarden.store import audit, key_values
from pairwarden.store.schema import keys
from pairwarden.store.transaction import Store, Transaction
from pairwarden.store.vault import Sealer, Vault
from pairwarden_signing import Ed25519Key, EvmKey, EvmSigner, OwsSigner, SigningError

if TYPE_CHECKING:
    from pairwarden_signing.solana import SolanaKey, SolanaSigner

EvmPurpose = Literal["agent", "wallet"]
AddressPurpose = Literal["agent", "wallet", "solana"]
StoredKey: TypeAlias = "EvmKey | Ed25519Key | SolanaKey"
Signer = TypeVar("Signer")

KEY_VARIABLES: dict[str, EvmPurpose] = {"PAIRWARDEN_AGENT_KEY": "agent", "PEAQOS_PRIVATE_KEY": "wallet"}
SET_BY = {
    "agent": "PAIRWARDEN_AGENT_KEY",
    "wallet": "PEAQOS_PRIVATE_KEY or PEAQOS_OWS_WALLET",
    SOLANA: "PEAQOS_OWS_WALLET",
}

_GENERATIONS = (
    select(keys)
    .where(keys.c.agent == bindparam("agent"), keys.c.purpose == bindparam("purpose"))
    .order_by(keys.c.generation.desc())
)


@dataclass(frozen=True)
class KeyRecord:
    agent: str
    purpose: str
    generation: int
    public_id: str  # an address, or an Ed25519 thumbprint
    origin: str  # generated, imported, restored or settings
    sealed: bytes | None = field(repr=False)
    created_at: float


class Keys:
    def __init__(self, agent: str, store: Store, vault: Vault, settings: Callable[[], KeySettings]) -> None:
        self._agent = agent
        self._store = store
        self._vault = vault
        self._settings = settings
        self._unsealed: dict[str, StoredKey] = {}
        self._from_settings: dict[tuple[str, KeySettings], EvmSigner] = {}
        self._ows_solana: dict[KeySettings, SolanaSigner] = {}
        self._noted: dict[str, str] = {}

    async def evm(self, purpose: EvmPurpose) -> EvmSigner:
        if given := await self.from_settings(purpose):
            await self._note(purpose, given.address)
            return given
        key = await self._current(purpose)
        assert isinstance(key, EvmKey)
        return key

    async def solana(self) -> "SolanaSigner":
        require_solana_extra()
        from pairwarden_signing.solana import SolanaKey

        if in_ows := await self.solana_in_ows():
            await self._note(SOLANA, in_ows.address)
            return in_ows
        key = await self._current(SOLANA)
        assert isinstance(key, SolanaKey)
        return key

    async def wallet_of(self, address: str) -> EvmSigner:
        """The EVM wallet key with that address, in use or retired."""
        if (given := await self.from_settings("wallet")) and given.address == address:
            return given
        for record in await self.records():
            if (record.purpose, record.public_id) == ("wallet", address):
                key = await self.unseal(record)
                assert isinstance(key, EvmKey)
                return key
        raise PairwardenError(
            "NOT_CONFIGURED", f"No key is stored for {address}.", next_step="`pairwarden keys` lists the keys."
        )

    async def ed25519(self, purpose: str) -> Ed25519Key:
        key = await self._current(purpose)
        assert isinstance(key, Ed25519Key)
        return key

    async def add(self, purpose: str, key: StoredKey, origin: str, *, only_if_first: bool = False) -> KeyRecord:
        """Makes `key` the one in use for the purpose. Earlier ones stay in the store."""
        public_id = public_id_of(key)
        sealed = (await self._vault.open()).seal(label(self._agent, public_id), key.export_secret())

        def append(tx: Transaction) -> KeyRecord:
            earlier = self._generations(tx, purpose)
            if earlier and (only_if_first or (earlier[0].public_id == public_id and earlier[0].sealed)):
                return earlier[0]
            return append_record(tx, self._agent, purpose, public_id, origin, sealed)

        return await self._store.write(append)

    async def unseal(self, record: KeyRecord) -> StoredKey:
        sealed = require_sealed(record)
        if record.public_id not in self._unsealed:
            self._unsealed[record.public_id] = open_key(record, sealed, await self._vault.open())
        return self._unsealed[record.public_id]

    async def address(self, purpose: AddressPurpose) -> str | None:
        """The address in use, proven by opening its key. None, and no key is made, when there is none yet."""
        if address := await self.address_in_settings(purpose):
            return address
        if not await self._store.read(lambda tx: self._generations(tx, purpose)):
            return None
        return (await (self.solana() if purpose == "solana" else self.evm(purpose))).address

    async def address_in_settings(self, purpose: AddressPurpose) -> str | None:
        signer = await (self.solana_in_ows() if purpose == "solana" else self.from_settings(purpose))
        return signer.address if signer else None

    async def records(self) -> list[KeyRecord]:
        """Every key, newest first within each purpose."""
        query = select(keys).where(keys.c.agent == self._agent).order_by(keys.c.purpose, keys.c.generation.desc())
        return await self._store.read(lambda tx: [KeyRecord(*row) for row in tx.run(query)])

    async def keep_ows_passphrase(self, wallet: str, passphrase: str) -> None:
        """Seals it, for hosts that do not pass OWS_PASSPHRASE."""
        name = self._ows_label(wallet)
        sealed = (await self._vault.open()).seal(name, passphrase.encode())
        await self._store.write(lambda tx: key_values.put(tx, name, sealed.hex()))

    async def _ows_passphrase(self, wallet: str, settings: KeySettings) -> str | None:
        if settings.ows_passphrase is not None:
            return settings.ows_passphrase.get_secret_value()
        name = self._ows_label(wallet)
        if (sealed := await self._store.read(lambda tx: key_values.get(tx, name))) is None:
            return None
        passphrase = (await self._vault.open()).unseal(name, bytes.fromhex(sealed)).decode()
        redaction.remember(passphrase, permanent=True)
        return passphrase

    def _ows_label(self, wallet: str) -> str:
        return f"passphrase of OWS wallet {wallet} for {self._agent}"

    async def _current(self, purpose: str) -> StoredKey:
        known = await self._store.read(lambda tx: self._generations(tx, purpose))
        if known:
            return await self.unseal(known[0])
        return await self.unseal(await self.add(purpose, key_type(purpose).generate(), "generated", only_if_first=True))

    async def from_settings(self, purpose: EvmPurpose) -> EvmSigner | None:
        """The key that the settings name, if they name one. Looking at it leaves no record."""
        settings = self._settings()
        if (purpose, settings) in self._from_settings:
            return self._from_settings[purpose, settings]
        secret = settings.agent_key if purpose == "agent" else settings.wallet_key
        signer: EvmSigner
        try:
            if purpose == "wallet" and settings.ows_wallet is not None:
                signer = await self._open_ows(OwsSigner, settings.ows_wallet, settings)
            elif secret is not None:
                signer = EvmKey.from_hex(secret.get_secret_value())
            else:
                return None
        except SigningError as error:
            raise _unusable(purpose, error) from None
        self._from_settings[purpose, settings] = signer
        return signer

    async def solana_in_ows(self) -> "SolanaSigner | None":
        """The Solana account of the OWS wallet, if the settings name one. Looking at it leaves no record."""
        settings = self._settings()
        if settings.ows_wallet is not None and settings not in self._ows_solana:
            require_solana_extra()
            from pairwarden_signing.solana import OwsSolanaSigner

            try:
                self._ows_solana[settings] = await self._open_ows(OwsSolanaSigner, settings.ows_wallet, settings)
            except SigningError as error:
                raise _unusable(SOLANA, error) from None
        return self._ows_solana.get(settings)

    async def _open_ows(self, kind: Callable[..., Signer], wallet: str, settings: KeySettings) -> Signer:
        passphrase = await self._ows_passphrase(wallet, settings)
        return await anyio.to_thread.run_sync(kind, wallet, passphrase, settings.ows_vault, abandon_on_cancel=True)

    async def _note(self, purpose: str, address: str) -> None:
        if self._noted.get(purpose) == address:
            return

        def note_address(tx: Transaction) -> None:
            known = self._generations(tx, purpose)
            # A key that only the owner's shell exports must not take the host's key out of use.
            if not known or (known[0].public_id != address and not self._vault.installation.in_terminal):
                copy = next((old.sealed for old in known if old.public_id == address and old.sealed), None)
                append_record(tx, self._agent, purpose, address, "settings", copy)

        await self._store.write(note_address)
        self._noted[purpose] = address

    def _generations(self, tx: Transaction, purpose: str) -> list[KeyRecord]:
        return [KeyRecord(*row) for row in tx.run(_GENERATIONS, agent=self._agent, purpose=purpose)]


def require_sealed(record: KeyRecord) -> bytes:
    if record.sealed is None:
        raise PairwardenError(
            "NOT_CONFIGURED",
            f"The {record.purpose} key {record.public_id} came from {SET_BY[record.purpose]}, "
            "which is not set here. No new key was made in its place.",
            next_step="Ask the owner to set it again, or to store the key with `pairwarden keys import`.",
        )
    return record.sealed


def open_key(record: KeyRecord, sealed: bytes, sealer: Sealer) -> StoredKey:
    secret = sealer.unseal(label(record.agent, record.public_id), sealed)
    redaction.remember(f"0x{secret.hex()}", permanent=True)
    key = key_type(record.purpose)(secret)
    if not isinstance(key, EvmKey | Ed25519Key):
        redaction.remember(key.to_base58(), permanent=True)
    return key


def every_record(tx: Transaction) -> list[KeyRecord]:
    return [KeyRecord(*row) for row in tx.run(select(keys).order_by(keys.c.agent, keys.c.purpose, keys.c.generation))]


def append_record(
    tx: Transaction, agent: str, purpose: str, public_id: str, origin: str, sealed: bytes | None
) -> KeyRecord:
    newest = tx.run(_GENERATIONS, agent=agent, purpose=purpose).first()
    record = KeyRecord(agent, purpose, newest.generation + 1 if newest else 1, public_id, origin, sealed, tx.now)
    tx.run(insert(keys), **vars(record))
    audit.record(tx, agent, "key.added", public_id, purpose=purpose, origin=origin)
    return record


def public_id_of(key: StoredKey) -> str:
    return key.thumbprint if isinstance(key, Ed25519Key) else key.address


def label(agent: str, public_id: str) -> str:
    return f"key {public_id} of {agent}"


def key_type(purpose: str) -> "type[StoredKey]":
    if purpose != SOLANA:
        return EvmKey if purpose in SET_BY else Ed25519Key
    require_solana_extra()
    from pairwarden_signing.solana import SolanaKey

    return SolanaKey


def _unusable(purpose: str, error: SigningError) -> PairwardenError:
    return PairwardenError("NOT_CONFIGURED", f"{SET_BY[purpose]} cannot be used: {str(error).rstrip('.')}.")
