/**
 * The size of a text or a blob where it is a field. It has a file of its own because `t.text` needs it on import, which
 * would otherwise evaluate much of the store in every program.
 */
export const STRING_SIZE = 8;
