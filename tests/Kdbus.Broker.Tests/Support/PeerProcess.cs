using System.Runtime.InteropServices;

namespace Kdbus.Broker.Tests;

/// <summary>Kdbus.TestPeer, run from a copy that every user can read, behind a wrapper such as setpriv or unshare.</summary>
internal sealed class PeerProcess(Scratch scratch, params string[] wrapper)
    : TestProcess(["DOTNET_EnableDiagnostics=0", .. wrapper, Host, Install(scratch)])
{
    private const string Program = "Kdbus.TestPeer.dll";

    public static string Host { get; } =
        Path.GetFullPath(Path.Combine(RuntimeEnvironment.GetRuntimeDirectory(), "../../../dotnet"));

    public static string Install(Scratch scratch)
    {
        if (!File.Exists(scratch[Program]))
        {
            foreach (string file in Directory.GetFiles(AppContext.BaseDirectory, "Kdbus*"))
                scratch.Copy(file);
        }
        return scratch[Program];
    }

    /// <summary>Gives orders that must succeed.</summary>
    public void Do(params string[] orders) => Assert.All(orders, order => Assert.Equal("ok", Ask(order)));
}
