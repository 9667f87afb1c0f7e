/** A longer statement is not kept prepared: each connection keeps a thousand. */
export const MAX_PREPARED_LENGTH = 16_384;

/**
 * How much text of longer statements a pool may have seen before it must be replaced. Postgres.js
 * remembers its last 2000 statements whatever their size, and never forgets.
 */
export const MAX_REMEMBERED_LENGTH = 32 * 1024 * 1024;
