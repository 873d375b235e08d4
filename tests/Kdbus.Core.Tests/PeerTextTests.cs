namespace Kdbus.Core.Tests;

public class PeerTextTests
{
    [Theory]
    [InlineData("plain, é and \U0001F600", "plain, é and \U0001F600")]
    [InlineData("a\n\u001b[2J\u009b", @"a\u000a\u001b[2J\u009b")]
    [InlineData("\u202e\u2028", @"\u202e\u2028")]
    [InlineData("hidden\U000E0041", @"hidden\udb40\udc41")]
    public void Escape_AnyText_SpellsOutWhatIsNotSeen(string text, string escaped) =>
        Assert.Equal(escaped, PeerText.Escape(text));
}
