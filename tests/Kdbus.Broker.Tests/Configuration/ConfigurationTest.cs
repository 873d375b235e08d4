using System.Text;
using Kdbus.Broker.Configuration;

namespace Kdbus.Broker.Tests;

/// <summary>Reads configurations from a temporary folder.</summary>
public abstract class ConfigurationTest : IDisposable
{
    private Problems _problems;

    private protected Scratch Folder { get; } = new();

    /// <summary>Of the last read, without the folder's name, and without what is said about this machine.</summary>
    private protected string[] Reported =>
    [
        .. _problems.All.Where(problem => !problem.Cause.StartsWith("this machine", StringComparison.Ordinal))
            .Select(problem => $"{problem.Severity} {problem}".Replace($"{Folder.Root}/", "")),
    ];

    public void Dispose()
    {
        Folder.Dispose();
        GC.SuppressFinalize(this);
    }

    /// <summary>The bytes of a text as some editor would save it.</summary>
    protected static byte[] SavedAs(string form, string text) => form switch
    {
        "bom" => [.. Encoding.UTF8.Preamble, .. Encoding.UTF8.GetBytes(text)],
        "crlf" => Encoding.UTF8.GetBytes(text.Replace("\n", "\r\n") + "\r\n"),
        "cr" => Encoding.UTF8.GetBytes(text.Replace("\n", "\r")),
        "utf16" => [.. Encoding.Unicode.Preamble, .. Encoding.Unicode.GetBytes(text)],
        "utf16-no-bom" => Encoding.Unicode.GetBytes(text),
        "utf16be" => [.. Encoding.BigEndianUnicode.Preamble, .. Encoding.BigEndianUnicode.GetBytes(text)],
        "latin1" => Encoding.Latin1.GetBytes(text.Replace("UTF-8", "iso-8859-1")),
        "spaces" => Encoding.UTF8.GetBytes($"\n \n{text.Replace("\n", " \t\n\n  ")}\n\n"),
        "clean" => Encoding.UTF8.GetBytes(text),
        _ => throw new ArgumentException(form),
    };

    protected void Write(string name, string text) => Write(name, Encoding.UTF8.GetBytes(text));

    protected void Write(string name, byte[] bytes)
    {
        Directory.CreateDirectory(Path.GetDirectoryName(Folder[name]));
        File.WriteAllBytes(Folder[name], bytes);
    }

    protected void WriteConfiguration(string name, string body) => Write(name, $"<busconfig>\n{body}\n</busconfig>");

    /// <summary>The body starts on line 2.</summary>
    private protected BusConfiguration Read(string body)
    {
        WriteConfiguration("bus.conf", body);
        return ReadFile();
    }

    private protected BusConfiguration ReadFile(string name = "bus.conf") =>
        ConfigurationReader.Read(Folder[name], _problems = new());

    protected void AssertReported(string start, string cause)
    {
        string line = Assert.Single(Reported);
        Assert.StartsWith(start, line);
        Assert.Contains(cause, line);
    }
}
