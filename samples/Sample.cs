using System.Diagnostics;

/// <summary>What the samples share: each is one program that plays several roles, in separate processes.</summary>
internal static class Sample
{
    /// <summary>Runs a role, and turns a failure into a line of text and an exit code.</summary>
    public static async Task<int> RunAsync(Func<Task> role)
    {
        try
        {
            await role();
            return 0;
        }
        catch (Exception failure) when (failure is IOException or ArgumentException or FormatException)
        {
            await Console.Error.WriteLineAsync(failure.Message);
            return 1;
        }
    }

    /// <summary>Starts this program again with other arguments.</summary>
    public static Process Start(params string[] arguments)
    {
        string host = Environment.ProcessPath!;
        bool isDotnetHost = Path.GetFileName(host) == "dotnet";
        return Process.Start(host, isDotnetHost ? [Environment.GetCommandLineArgs()[0], .. arguments] : arguments);
    }

    /// <summary>Waits for processes to end, and throws if one failed.</summary>
    public static async Task FinishAsync(params Process[] processes)
    {
        foreach (Process process in processes)
        {
            await process.WaitForExitAsync();
            if (process.ExitCode != 0)
                throw new IOException($"Process {process.Id} exited with code {process.ExitCode}.");
        }
    }
}
