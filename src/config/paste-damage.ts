// What copying from a web page, an input method or an unfinished merge leaves in a line of a settings file.

/** `code` is the part of the line that is syntax, and not text of the author's. */
export function pasteDamage(line: string, code: string): string | undefined {
  if (/[^\S \t]|[\u200b\u2060]/.test(code)) return 'has a no-break, full-width or zero-width space; type plain spaces';
  if (/[\uff01-\uff5e【】]/.test(code)) return 'has full-width punctuation; type it in ASCII';
  if (/^([<=>])\1{6}/.test(line)) return 'is the marker of a merge conflict; finish the merge';
  return line.startsWith('```') ? 'is a Markdown fence; remove it' : undefined;
}
