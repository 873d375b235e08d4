using System.Text;
using Kdbus.Broker.Configuration;

namespace Kdbus.Fuzz;

/// <summary>A reader of files, in a temporary folder that has a <c>bus.conf</c> and a directory <c>d</c>.</summary>
internal abstract class FileTarget : Target
{
    private readonly DirectoryInfo _folder = Directory.CreateTempSubdirectory("kdbus-fuzz-");

    protected FileTarget() => _folder.CreateSubdirectory("d");

    protected string ConfigurationPath => Path.Join(_folder.FullName, "bus.conf");

    public sealed override void Dispose()
    {
        _folder.Delete(recursive: true);
        base.Dispose();
    }

    protected static IEnumerable<byte[]> InEncodings(params string[] texts) =>
        [.. texts.Select(Encoding.UTF8.GetBytes), Encoding.Unicode.GetBytes($"\uFEFF{texts[0].Replace("\n", "\r\n")}")];

    protected void Write(string name, ReadOnlySpan<byte> bytes)
    {
        // Some file systems write a file out at once if it was truncated and filled again.
        string path = Path.Join(_folder.FullName, name);
        File.Delete(path);
        File.WriteAllBytes(path, bytes);
    }

    /// <summary>Whatever is refused has a cause and a place.</summary>
    protected BusConfiguration Read(out Problems problems)
    {
        BusConfiguration configuration = ConfigurationReader.Read(ConfigurationPath, problems = new Problems());
        Assert.DoesNotContain(problems.All, problem => problem is { Cause: "" } or { Origin.File: "" } or { Origin.Line: < 0 });
        return configuration;
    }
}
