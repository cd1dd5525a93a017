// The same app on Nest alone, which shows that the edit is sound, and then with the library in both modes.
// They share a process, because loading Nest takes most of the time.
for (const query of ['?without-library', '?degrade', '']) {
  const { ended } = await import(`./every-provider.js${query}`);
  await ended;
}
