using System.Text;

namespace Kdbus.Broker.Logging;

/// <summary>Writes to standard error without the console class, which would change the modes of the terminal.</summary>
internal static class StandardError
{
    /// <summary>Writes one escaped line in one write, so that a child's output cannot split it.</summary>
    public static void WriteLine(string message) =>
        new Descriptor(2).Write(Encoding.UTF8.GetBytes($"kdbus: {PeerText.Escape(message)}\n"));
}
