using System.Buffers;
using System.Globalization;
using System.Text.Unicode;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.DBus.Sockets;

/// <summary>
/// The server's side of D-Bus authentication. It supports only EXTERNAL, which confirms the user that the kernel reports.
/// </summary>
internal sealed class Authenticator(DBusClient client)
{
    private const int MaxLineLength = 16384;
    private const int MaxCommands = 32;

    private enum State
    {
        WaitingForAuth,
        WaitingForData,
        WaitingForBegin,
        Done,
    }

    private byte[] _partialLine = [];
    private State _state;
    private int _commands;

    public bool IsDone => _state == State.Done;

    public bool PassesDescriptors { get; private set; }

    /// <summary>
    /// Answers the lines up to BEGIN, and says how many bytes that took. A client may send them all, and messages too,
    /// without waiting.
    /// </summary>
    public int Read(ReadOnlySpan<byte> bytes)
    {
        int consumed = 0;
        while (consumed < bytes.Length && !IsDone && client.IsServed)
        {
            ReadOnlySpan<byte> rest = bytes[consumed..];
            ReadOnlySpan<byte> piece = rest.IndexOf((byte)'\n') is >= 0 and int end ? rest[..(end + 1)] : rest;
            consumed += piece.Length;
            if (_partialLine.Length + piece.Length > MaxLineLength)
                client.Drop("a line of its authentication is too long");
            else
                AddLine(_partialLine.Length == 0 ? piece : (byte[])[.. _partialLine, .. piece]);
        }
        return consumed;
    }

    private static ReadOnlySpan<byte> NextWord(ref ReadOnlySpan<byte> line)
    {
        ReadOnlySpan<byte> word = line.IndexOf((byte)' ') is >= 0 and int end ? line[..end] : line;
        line = line[word.Length..].TrimStart((byte)' ');
        return word;
    }

    private void AddLine(ReadOnlySpan<byte> line)
    {
        bool isWhole = line.EndsWith("\r\n"u8);
        _partialLine = isWhole ? [] : [.. line];
        if (isWhole && ++_commands > MaxCommands)
            client.Drop("it did not manage to authenticate");
        else if (isWhole)
            Answer(line[..^2]);
    }

    private void Answer(ReadOnlySpan<byte> line)
    {
        ReadOnlySpan<byte> command = NextWord(ref line);
        if (command.SequenceEqual("BEGIN"u8))
            Begin();
        else if (command.SequenceEqual("AUTH"u8) && _state == State.WaitingForAuth)
            Authenticate(mechanism: NextWord(ref line), claim: line);
        else if (command.SequenceEqual("DATA"u8) && _state == State.WaitingForData)
            CheckClaim(line);
        else if (command.SequenceEqual("NEGOTIATE_UNIX_FD"u8) && _state == State.WaitingForBegin)
            AgreeToDescriptors();
        else if (command.SequenceEqual("ERROR"u8) || (command.SequenceEqual("CANCEL"u8) && _state != State.WaitingForAuth))
            Reject();
        else
            Send(DBusAuthentication.UnknownCommand, _state);
    }

    private void Begin()
    {
        if (_state == State.WaitingForBegin)
            _state = State.Done;
        else
            client.Drop("it began before it had authenticated");
    }

    private void Authenticate(ReadOnlySpan<byte> mechanism, ReadOnlySpan<byte> claim)
    {
        if (!mechanism.SequenceEqual("EXTERNAL"u8))
            Reject();
        else if (claim.IsEmpty)
            Send("DATA\r\n"u8, State.WaitingForData);
        else
            CheckClaim(claim);
    }

    /// <summary>
    /// Checks the user ID that a client claims, which is decimal text encoded in hexadecimal. An empty claim stands for the
    /// user that the kernel reports.
    /// </summary>
    private void CheckClaim(ReadOnlySpan<byte> claim)
    {
        Span<byte> text = stackalloc byte[64];
        OperationStatus decoded = Convert.FromHexString(claim, text, out _, out int length);
        bool isValid = claim.IsEmpty || (decoded == OperationStatus.Done
            && uint.TryParse(text[..length], NumberStyles.None, CultureInfo.InvariantCulture, out uint user)
            && user == client.Identity.EffectiveUser.Value);
        if (isValid && Utf8.TryWrite(text, $"OK {client.Bus.Uuid:N}\r\n", out length))
            Send(text[..length], State.WaitingForBegin);
        else if (decoded is OperationStatus.InvalidData or OperationStatus.NeedMoreData)
            Send("ERROR \"Invalid hex encoding\"\r\n"u8, _state);
        else
            Reject();
    }

    private void AgreeToDescriptors()
    {
        PassesDescriptors = true;
        Send("AGREE_UNIX_FD\r\n"u8, _state);
    }

    private void Reject() => Send("REJECTED EXTERNAL\r\n"u8, State.WaitingForAuth);

    private void Send(ReadOnlySpan<byte> line, State next)
    {
        client.SendUncharged(line);
        _state = next;
    }
}
