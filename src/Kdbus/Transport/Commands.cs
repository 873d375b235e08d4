namespace Kdbus.Transport;

/// <summary>Starts the commands whose fixed part is only a header.</summary>
internal static class Commands
{
    public static ItemBuffer Start(ulong flags = 0)
    {
        var command = new ItemBuffer();
        command.AddStruct(new CommandHeader { Flags = flags });
        return command;
    }

    public static ItemBuffer WithName(ItemType type, string name, ulong flags = 0)
    {
        ArgumentNullException.ThrowIfNull(name);
        ItemBuffer command = Start(flags);
        command.AddText(type, name);
        return command;
    }
}
