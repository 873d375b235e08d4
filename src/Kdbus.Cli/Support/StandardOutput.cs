using System.Text;

namespace Kdbus.Cli;

/// <summary>The reader of standard output has gone, as <c>head</c> does when it has enough. That is no failure.</summary>
internal sealed class OutputClosedException : Exception;

/// <summary>
/// Writes to standard output. Unlike <see cref="Console"/>, it notices a closed pipe and leaves the terminal's modes alone.
/// </summary>
internal static class StandardOutput
{
    private static readonly Descriptor Output = new(1);

    /// <summary>Writes a line. Text from a peer must have been through <see cref="Protocol.PeerText.Escape"/>.</summary>
    public static void WriteLine(string text) => Write(Encoding.UTF8.GetBytes(text + "\n"));

    public static void Write(ReadOnlySpan<byte> bytes)
    {
        while (!bytes.IsEmpty)
        {
            SystemResult written = Output.Write(bytes);
            if (written.Error == SystemError.BrokenPipe)
                throw new OutputClosedException();
            if (written.Error is SystemError.WouldBlock or SystemError.Interrupted)
                Output.Poll(PollEvents.Writable, Timeout.Infinite);
            else
                bytes = bytes[written.OrThrow("write the output")..];
        }
    }
}
