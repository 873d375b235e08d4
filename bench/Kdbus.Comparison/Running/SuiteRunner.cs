using System.Text.Json;

namespace Kdbus.Comparison.Running;

/// <summary>Runs <c>kdbus bench</c>, so that its figures are those of the native executable.</summary>
internal static class SuiteRunner
{
    /// <summary>Returns each figure by its key.</summary>
    public static Dictionary<string, double> Run(string kdbusPath, bool quick, params string[] options)
    {
        UnixSocket.CreatePair(blocking: true, out Descriptor ours, out Descriptor theirs).OrThrow("make a socket pair");
        using var output = new StreamSocket(ours);
        string[] command = [kdbusPath, "bench", "--json", .. options];
        using ProcessTree bench = Start(quick ? [.. command, "--quick"] : command, theirs);

        using var json = new MemoryStream();
        byte[] buffer = new byte[4096];
        while (output.ReadSome(buffer) is > 0 and int count)
            json.Write(buffer, 0, count);
        if (bench.WaitForExit().ShellCode is not 0 and int code)
            throw new IOException($"kdbus bench failed with exit code {code}.");

        using JsonDocument figures = JsonDocument.Parse(json.ToArray());
        return figures.RootElement.EnumerateObject().ToDictionary(figure => figure.Name, figure => figure.Value.GetDouble());
    }

    private static ProcessTree Start(string[] command, Descriptor standardOutput)
    {
        try
        {
            return new ProcessTree(command, [(standardOutput, 1)]);
        }
        finally
        {
            standardOutput.Close();
        }
    }
}
