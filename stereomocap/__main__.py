from stereomocap.shadowing import leave_out_working_folder

if __name__ == "__main__":
    leave_out_working_folder()

    from stereomocap.cli import main

    main()
