using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Kdbus.Transport;

namespace Kdbus;

/// <summary>The kdbus structs that a connection can ask the bus about.</summary>
public enum BusCommand
{
    /// <summary>UPDATE.</summary>
    Update,

    /// <summary>BYEBYE.</summary>
    ByeBye,

    /// <summary>FREE.</summary>
    Free,

    /// <summary>CONN_INFO.</summary>
    ConnectionInfo,

    /// <summary>BUS_CREATOR_INFO.</summary>
    BusCreatorInfo,

    /// <summary>LIST.</summary>
    List,

    /// <summary>SEND.</summary>
    Send,

    /// <summary>The message within a SEND.</summary>
    Message,

    /// <summary>RECV.</summary>
    Receive,

    /// <summary>NAME_ACQUIRE.</summary>
    NameAcquire,

    /// <summary>NAME_RELEASE.</summary>
    NameRelease,

    /// <summary>MATCH_ADD.</summary>
    MatchAdd,

    /// <summary>MATCH_REMOVE.</summary>
    MatchRemove,

    /// <summary>HELLO.</summary>
    Hello,

    /// <summary>BUS_MAKE.</summary>
    BusMake,

    /// <summary>ENDPOINT_MAKE. Even asking needs the privilege of the bus's owner.</summary>
    EndpointMake,

    /// <summary>ENDPOINT_UPDATE, about which only a <see cref="CustomEndpoint"/> can ask.</summary>
    EndpointUpdate,
}

/// <summary>What a bus accepts in a command, in the numbers of the kdbus ABI.</summary>
public sealed record CommandFeatures
{
    internal CommandFeatures(ulong flags, IReadOnlyList<ulong> itemTypes) =>
        (Flags, ItemTypes) = (flags, itemTypes);

    /// <summary>All the flags that it takes.</summary>
    public ulong Flags { get; }

    /// <summary>Those of the item types asked about that it takes.</summary>
    public IReadOnlyList<ulong> ItemTypes { get; }
}

internal static class Negotiation
{
    public static CommandFeatures Ask(Channel channel, BusCommand command, ReadOnlySpan<ulong> itemTypes)
    {
        (Command number, int length) = Describe(command);
        var buffer = new ItemBuffer();
        if (command == BusCommand.Message)
        {
            ulong size = (ulong)Unsafe.SizeOf<SendCommand>();
            buffer.AddStruct(new SendCommand
            {
                Header = { Size = size, Flags = CommandHeader.NegotiateFlag },
                MessageAddress = size,
            });
        }

        // A message starts with its size and flags, as a command does.
        int start = buffer.Length;
        while (buffer.Length < start + length)
            buffer.AddStruct(0UL);
        buffer.AddBytes(ItemType.Negotiate, MemoryMarshal.AsBytes(itemTypes));
        buffer.At<CommandHeader>(start) =
            new CommandHeader { Size = (ulong)(buffer.Length - start), Flags = CommandHeader.NegotiateFlag };

        Blocking.Result(channel.Commands.RequireAsync(number, buffer, $"negotiate {command}", blocking: true));
        ulong[] answers = [.. MemoryMarshal.Cast<byte, ulong>(buffer.Written[(start + length + ItemHeader.Length)..])];
        return new CommandFeatures(buffer.At<CommandHeader>(start).Flags, Array.FindAll(answers, type => type != 0));
    }

    private static (Command Number, int Length) Describe(BusCommand command) => command switch
    {
        BusCommand.Update => (Command.Update, Unsafe.SizeOf<CommandHeader>()),
        BusCommand.ByeBye => (Command.ByeBye, Unsafe.SizeOf<CommandHeader>()),
        BusCommand.Free => (Command.Free, Unsafe.SizeOf<FreeCommand>()),
        BusCommand.ConnectionInfo => (Command.ConnectionInfo, Unsafe.SizeOf<InfoCommand>()),
        BusCommand.BusCreatorInfo => (Command.BusCreatorInfo, Unsafe.SizeOf<InfoCommand>()),
        BusCommand.List => (Command.List, Unsafe.SizeOf<ListCommand>()),
        BusCommand.Send => (Command.Send, Unsafe.SizeOf<SendCommand>()),
        BusCommand.Message => (Command.Send, MessageHeader.Length),
        BusCommand.Receive => (Command.Receive, Unsafe.SizeOf<ReceiveCommand>()),
        BusCommand.NameAcquire => (Command.NameAcquire, Unsafe.SizeOf<CommandHeader>()),
        BusCommand.NameRelease => (Command.NameRelease, Unsafe.SizeOf<CommandHeader>()),
        BusCommand.MatchAdd => (Command.MatchAdd, Unsafe.SizeOf<MatchCommand>()),
        BusCommand.MatchRemove => (Command.MatchRemove, Unsafe.SizeOf<MatchCommand>()),
        BusCommand.Hello => (Command.Hello, Unsafe.SizeOf<HelloCommand>()),
        BusCommand.BusMake => (Command.BusMake, Unsafe.SizeOf<CommandHeader>()),
        BusCommand.EndpointMake => (Command.EndpointMake, Unsafe.SizeOf<CommandHeader>()),
        BusCommand.EndpointUpdate => (Command.EndpointUpdate, Unsafe.SizeOf<CommandHeader>()),
        _ => throw new ArgumentOutOfRangeException(nameof(command), command, "There is no such command."),
    };
}
