using System.Globalization;

namespace Kdbus.Cli;

/// <summary>The <c>--count</c> of the commands that otherwise run until they are stopped.</summary>
internal sealed class CountOption : Option<string>
{
    public CountOption() : base("--count") => HelpName = "N";

    public long? From(ParseResult arguments) => arguments.GetValue(this) is not string text ? null
        : long.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out long count) && count > 0 ? count
        : throw new IOException($"--count needs a whole number above 0, not '{text}'");
}
