using System.Globalization;
using System.Text;

namespace Kdbus.Broker.DBus;

/// <summary>The server's side of D-Bus authentication. It takes EXTERNAL alone, which only confirms what the kernel said.</summary>
internal sealed class Authenticator(uint peerUser, Guid busUuid)
{
    private const int LongestLine = 16384;
    private const int MostCommands = 32;
    private const string Rejected = "REJECTED EXTERNAL";

    private enum State
    {
        WaitingForAuth,
        WaitingForData,
        WaitingForBegin,
        Done,
    }

    private string _partialLine = "";
    private State _state;
    private int _commands;

    public bool IsDone => _state == State.Done;

    public bool PassesDescriptors { get; private set; }

    /// <summary>Why the client is to be dropped.</summary>
    public string? Fault { get; private set; }

    /// <summary>Takes lines up to BEGIN, and gives the answers. A client may send them all, and messages too, without waiting.</summary>
    public string Read(ReadOnlySpan<byte> bytes, out int consumed)
    {
        string answers = "";
        for (consumed = 0; consumed < bytes.Length && !IsDone && Fault is null;)
        {
            ReadOnlySpan<byte> rest = bytes[consumed..];
            ReadOnlySpan<byte> piece = rest.IndexOf((byte)'\n') is >= 0 and int end ? rest[..(end + 1)] : rest;
            consumed += piece.Length;
            if (_partialLine.Length + piece.Length > LongestLine)
                Fault = "a line of its authentication is too long";
            else if (!(_partialLine += Encoding.Latin1.GetString(piece)).EndsWith("\r\n", StringComparison.Ordinal))
                continue;
            else if (++_commands > MostCommands)
                Fault = "it did not manage to authenticate";
            else if (Answer(_partialLine[..^2]) is string answer)
                answers += answer + "\r\n";
            _partialLine = "";
        }
        return answers;
    }

    private string? Answer(string line)
    {
        switch (_state, line.Split(' ', StringSplitOptions.RemoveEmptyEntries))
        {
            case (State.WaitingForBegin, ["BEGIN", ..]):
                _state = State.Done;
                return null;
            case (_, ["BEGIN", ..]):
                Fault = "it began before it had authenticated";
                return null;
            case (State.WaitingForAuth, ["AUTH", "EXTERNAL"]):
                _state = State.WaitingForData;
                return "DATA";
            case (State.WaitingForAuth, ["AUTH", "EXTERNAL", string claim]):
                return Judge(claim);
            case (State.WaitingForData, ["DATA", .. string[] claim]) when claim.Length <= 1:
                return Judge(claim.FirstOrDefault() ?? "");
            case (State.WaitingForBegin, ["NEGOTIATE_UNIX_FD", ..]):
                PassesDescriptors = true;
                return "AGREE_UNIX_FD";
            case (State.WaitingForAuth, ["AUTH", ..]) or (_, ["ERROR", ..]) or (not State.WaitingForAuth, ["CANCEL", ..]):
                _state = State.WaitingForAuth;
                return Rejected;
            default:
                return "ERROR \"Unknown command, or not expected now\"";
        }
    }

    /// <summary>The claim is a user ID in decimal, in hexadecimal. An empty one means whoever the kernel says.</summary>
    private string Judge(string claim)
    {
        if (claim.Length % 2 != 0 || !claim.All(char.IsAsciiHexDigit))
            return "ERROR \"Invalid hex encoding\"";
        bool isTrue = claim.Length == 0
            || (uint.TryParse(Convert.FromHexString(claim), NumberStyles.None, CultureInfo.InvariantCulture, out uint user) && user == peerUser);
        _state = isTrue ? State.WaitingForBegin : State.WaitingForAuth;
        return isTrue ? $"OK {busUuid:N}" : Rejected;
    }
}
