namespace Kdbus.Broker.Tests;

/// <summary>A temporary folder that every user can read.</summary>
internal sealed class Scratch : IDisposable
{
    public Scratch() => File.SetUnixFileMode(Root, Mode("755"));

    public string Root { get; } = Directory.CreateTempSubdirectory("kdbus-test-").FullName;

    public string this[string name] => Path.Combine(Root, name);

    public static UnixFileMode Mode(string octal) => (UnixFileMode)Convert.ToInt32(octal, 8);

    public string Copy(string file)
    {
        string copy = this[Path.GetFileName(file)];
        File.Copy(file, copy);
        File.SetUnixFileMode(copy, Mode("755"));
        return copy;
    }

    public void Dispose() => Directory.Delete(Root, recursive: true);
}
